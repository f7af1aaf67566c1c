"""The kinds of response, one to a file. `contract.py` says what each must provide."""

# To import a kind is to register it. Messages list the kinds in this order.
from rarlab.model.responses import binary, normal, exponential, ordinal, survival  # noqa: F401, I001
