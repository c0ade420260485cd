import pytest

from bifatlas.model import build_model, load_model
from bifatlas.model.algebra import evaluate

STATE = {"x": 0.7, "y": 1.9}
PARAMETERS = {"a": 1.3, "b": 0.4, "tau": 0.5, "beta": 2.1, "e1": 0.3}


@pytest.fixture(scope="session")
def model_of():
    """A model whose first equation is the given text."""

    def build(text, **definitions):
        content = {"variables": list(STATE), "parameters": PARAMETERS, "definitions": definitions}
        return build_model(content | {"equations": {"x": text, "y": "1 - y"}})

    return build


@pytest.fixture(scope="session")
def value_of(model_of):
    """The value of a text at STATE. A variable's value a time s ago is s more than it is now."""

    def value(text, **definitions):
        model = model_of(text, **definitions)
        at = dict(zip(model.parameter_symbols, PARAMETERS.values(), strict=True))
        state = list(STATE.values())
        past = [state[k] + evaluate(model.delays[delay], at) for k, delay in model.delayed]
        at |= zip((*model.state_symbols, *model.delayed_symbols), state + past, strict=True)
        return evaluate(model.equations[0], at)

    return value


@pytest.fixture
def load(tmp_path):
    """Load text or bytes as a model file."""

    def load(content, name="model.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(path)

    return load
