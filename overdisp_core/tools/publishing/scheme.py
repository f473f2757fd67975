"""Lets papermill read ``overdisp://pumps``. It imports this at every start, so keep it light."""

from overdisp_core.errors import InputError

SCHEME = "overdisp://"


class CaseHandler:
    """Papermill's interface to a store of notebooks, here the case studies."""

    def read(self, path: str) -> str:
        """The portable notebook of a case, given by its name or by the path of its source."""
        import nbformat

        from overdisp_core.replication.cases import cases_in, find_case
        from overdisp_core.replication.ledger import check_case, read_ledger
        from overdisp_core.replication.notebooks import load
        from overdisp_core.tools.publishing.glue import Glue
        from overdisp_core.tools.publishing.portable import portable

        case = path.removeprefix(SCHEME)
        name = case.removesuffix(".ipynb")  # papermill warns of a path without this suffix
        job = load(find_case(name if name in cases_in() else case))
        printed = check_case(job.name, [], read_ledger())
        return nbformat.writes(portable(job, Glue({}, printed)))

    def listdir(self, path: str) -> list[str]:
        from overdisp_core.replication.cases import cases_in

        return [f"{SCHEME}{name}.ipynb" for name in cases_in()]

    def write(self, buf: str, path: str) -> None:
        raise InputError(f"{path} cannot be written; give a file for the output")

    def pretty_path(self, path: str) -> str:
        return path


handler = CaseHandler()
