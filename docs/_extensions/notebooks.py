"""Runs the tutorials with this environment's Python, and offers each as a notebook to download."""

import os
import sys
import tempfile
import uuid
from pathlib import Path

from docutils import nodes
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from sphinx.addnodes import download_reference


def create_local_kernel_manager(client):
    """Use Unix sockets, since the default opens unencrypted TCP ports, and warns of them."""
    address = str(Path(tempfile.gettempdir(), f"kernel-{uuid.uuid4().hex}"))
    client.km = AsyncKernelManager(kernel_name="python3", transport="ipc", ip=address)
    return client.km


def prepare_execution(app):
    # Jupyter looks here first, so a "python3" kernel that the user installed is not taken.
    os.environ["JUPYTER_PATH"] = str(Path(sys.prefix, "share", "jupyter"))
    # With any backend but the kernel's own, figures would not be shown.
    os.environ.pop("MPLBACKEND", None)
    if os.name == "posix":  # MyST-NB has no setting for the kernel's transport.
        NotebookClient.create_kernel_manager = create_local_kernel_manager
    # MyST-NB would write the executed notebooks beside site/, among the sources.
    folder = Path(app.doctreedir, "notebooks")
    app.env.mystnb_config = app.env.mystnb_config.copy(output_folder=str(folder))


def offer_download(app, doctree):
    page = app.env.docname
    notebook = Path(app.env.mystnb_config.output_folder, f"{page}.ipynb")
    if not notebook.exists():
        return
    target = os.path.relpath(notebook, app.env.doc2path(page).parent)
    link = download_reference("", "", reftarget=Path(target).as_posix())
    link += nodes.inline(text="Download this tutorial as a Jupyter notebook")
    title = doctree.next_node(nodes.title)
    title.parent.insert(title.parent.index(title) + 1, nodes.paragraph("", "", link))


def setup(app):
    app.connect("builder-inited", prepare_execution, priority=600)  # After MyST-NB's own.
    app.connect("doctree-read", offer_download, priority=400)  # Before Sphinx collects downloads.
