"""Runs the tutorials, and keeps the pictures that they show."""

import os
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent

with tempfile.TemporaryDirectory() as scratch:
    os.chdir(scratch)
    for page in sorted(DOCS.glob("tutorials/*.md")):
        text = page.read_text()
        print(f"== {page.name}")
        exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
        for name in re.findall(r"\(\.\./images/(.*?)\)", text):
            shutil.copy(name, DOCS / "images")
    os.chdir(DOCS)
