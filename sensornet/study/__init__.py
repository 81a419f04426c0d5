"""Many runs: the plan, rehearsals, and getting every run done and saved."""
