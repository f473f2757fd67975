format: jb-book
root: index
parts:
  - caption: Chapters
    numbered: 1
    chapters:
      - file: tables
      - file: cases/dice
  - caption: Problems
    chapters:
      - file: start
      - file: problems/week1
  - caption: Marking
    chapters:
      - file: keys/week1
  - caption: Reference
    chapters:
      - file: reference/glossary
      - file: reference/bibliography
