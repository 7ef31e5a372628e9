"""DE-EDM against the competition winners on CEC 2017: the paper's Tables 2 and 4, and Figure 1."""

from experiments import _de_edm
from jde import study

STUDY = _de_edm.comparison(
    "cec2017",
    summary_table=2,
    errors_table=4,
    caveat="Table 2 and the authors' spreadsheet swap labels: EBOwithCMAR with UMOEAs-II, and jSO with "
    "L-SHADE-EpSin. The draft agrees with the spreadsheet. All are shown as published.",
)

if __name__ == "__main__":
    study.main(STUDY)
