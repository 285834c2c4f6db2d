import pytest


@pytest.fixture(autouse=True)
def _mostly_unoptimised(request):
    """These tests compile hundreds of tiny models. Only the many starts of a mixture repay optimised code."""
    if not any(word in request.node.name for word in ("classes", "-all", "recovers")):
        request.getfixturevalue("unoptimised")
