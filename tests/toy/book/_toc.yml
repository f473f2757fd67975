format: jb-book
root: index
parts:
  - caption: Chapters
    numbered: 1
    chapters:
      - file: chapter
      - file: cases/coins
  - caption: Reference
    chapters:
      - file: replication/scoreboard
      - file: reference/glossary
      - file: reference/bibliography
