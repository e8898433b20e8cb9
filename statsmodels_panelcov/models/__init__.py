"""Panel estimators, written as statsmodels models.

A model reads its input (`specification`), removes effects (`absorption`), estimates (`estimators`)
and reports (`results`).
"""

from .._saving import answer_for_former_modules

answer_for_former_modules()
