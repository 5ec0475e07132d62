import jax.numpy as jnp
import numpy as np

from jaxmarkup import economics
from jaxmarkup.economics.polynomials import count_terms, monomials, term_names


def test_monomials_match_their_names(x64):
    assert term_names(["l", "k"], 2) == ["l", "k", "l^2", "l*k", "k^2"]
    assert monomials(jnp.array([2.0, 3.0]), 2, constant=True).tolist() == [1, 2, 3, 4, 6, 9]
    assert count_terms(3, 3) == 19


def test_translog_elasticities(x64):
    found = economics.elasticities(
        jnp.array([0.6, 0.4, 0.1, -0.2, 0.05]), jnp.array([[1.0, 2.0]]), 2
    )
    np.testing.assert_allclose(found, [[0.6 + 0.2 - 0.4, 0.4 - 0.2 + 0.2]])
