"""What the commands show, and how it is drawn and written.

`content.py` holds the values that a report is made of, and `result.py` the `Result` that users
get: start at those two. `views/` says what each command shows. `formats/`, `figures/`, `page/`
and `storage/` turn any report into text, pictures, HTML and files, and know no command.
"""
