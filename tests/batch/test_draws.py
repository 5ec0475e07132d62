import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxmarkup.batch.draws import SCHEMES, cluster_weights, stream_of


@pytest.mark.parametrize("scheme", SCHEMES)
def test_weights_have_unit_mean_and_variance_whatever_the_padding(x64, scheme):
    def draws(size):
        present = (jnp.arange(size) < 100) * 1.0
        return jax.vmap(lambda b: cluster_weights(stream_of(0, "a"), b, present, scheme))(
            jnp.arange(2000)
        )

    weights = draws(128)
    np.testing.assert_allclose(weights[:, :100], draws(100), rtol=1e-14)
    np.testing.assert_allclose(weights[:, :100].sum(1), 100)
    assert not weights[:, 100:].any()
    assert weights[:, :100].var() == pytest.approx(0.99, abs=0.03)
    assert abs(weights[:, :100].mean(0) - 1).max() < 0.1
