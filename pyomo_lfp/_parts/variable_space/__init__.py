"""Many ratios in a few continuous variables: branching on the variables themselves."""
