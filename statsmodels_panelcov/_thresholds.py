"""The counts below which an interval is in doubt. The cautions, `diagnose` and the manual's
"Which standard errors?" all use this table, and a test holds the manual to it.
"""

#: Clusters, for the default clustered and bootstrap errors.
FEW_CLUSTERS = 30
#: Periods, for Driscoll-Kraay and panel-corrected errors.
FEW_PERIODS = 20
#: Clusters or periods, for the estimators that are built for small samples.
HANDFUL = 10
#: The effective number of clusters, periods or rows that a coefficient rests on.
FEW_EFFECTIVE = 3
#: Satterthwaite degrees of freedom.
FEW_DF = 4
