"""An audit with default settings, of ACF on the Colombian plants. Compilation is included."""

import jaxmarkup as jm
from benchmarks.common import begin, data_file, timed

MODEL = jm.ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state="log_capital",
    proxy="log_materials",
    share="exp(log_materials_share)",
)

if __name__ == "__main__":
    begin()
    fit = MODEL.fit(jm.read_panel(data_file("colombia.csv"), id="id", time="year"))
    audit, seconds = timed(lambda: jm.audit(fit))
    print(audit, f"\n\nIt took {seconds:.0f} seconds.")
