"""How each kind of resource behaves in a step of a study, compiled.

A kind's module says what the resource can do as the step begins, and how it answers its voltage.
`fleet` puts them together at their sites. Each function takes one row of `FleetArrays.resource`,
which is fixed, and one of `FleetArrays.state`.
"""
