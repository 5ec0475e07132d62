import pytest
from rich.console import Console

from jaxmarkup.cli.app import app


@pytest.fixture
def help_width():
    """Sets it. COLUMNS would not, since the app keeps the first console that it makes."""
    yield lambda width: setattr(app, "console", Console(width=width))
    app.console = None
