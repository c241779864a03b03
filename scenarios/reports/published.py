"""The settings and figures of Lu and Zhu's case study."""

# The paper's c multiplies Tr(W1) + Tr(W2), which is twice the nuclear norm that dynveil's c multiplies.
C_FACTOR = 2
PUBLISHED_BY_C = {0.5: (30, 28), 0.8: (27, 72), 1.0: (23, 93), 2.0: (22, 300), 3.0: (17, 492)}
EPSILONS = (0.01, 0.05, 0.1, 0.5, 1.0, 5.0)
PUBLISHED_COST = {21: 0.0, 16: 0.48, 9: 1.15, 7: 1.23, 5: 1.40, 3: 1.58}
PUBLISHED_SECONDS = {"Algorithm 1": 0.0048, "l2-sdp, CVXPY": 8.18}
LOOP_RHO = 18  # the largest at which the paper finds every entry protected
