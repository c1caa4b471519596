"""Small Markov chains over pairs and triangles of stations, coupled by conditional rates.

The true chain's state is x = (x_1, ..., x_n), with x_j the state of station j (`plan.py`). Every arc belongs to one
cluster C, which holds both of its ends. The marginal distribution π_C of x_C obeys balance equations in which an event
e on an arc outside C, at a member j, has the rate E[rate of e | x_C]. The method's one approximation is the closure

    E[rate of e | x_C]  ≈  E[rate of e | x_j]  =  Σ π_D(y) rate_e(y) [y_j = x_j] / Σ π_D(y) [y_j = x_j]

where D is the cluster that owns e's arc, and the sums run over its states y. So each π_C depends on the others, and
the answer is their common fixed point.

    plan.py       the clusters, and the states of one station
    states.py     the joint states of a cluster
    transitions.py  its transitions, and the terms of the sums above
    closure.py    one round: take the others' rates, balance, and sum
    mixing.py     speeds up the rounds
    driver.py     iterates to the fixed point
"""
