"""PDEs in time: loads that vary, the steps, and the sweeps over them."""
