from hypothesis import strategies as st


@st.composite
def tables(draw, least=0, most=60):
    """(s_a, n_a, s_b, n_b)"""
    n_a, n_b = draw(st.integers(least, most)), draw(st.integers(least, most))
    return draw(st.integers(0, n_a)), n_a, draw(st.integers(0, n_b)), n_b
