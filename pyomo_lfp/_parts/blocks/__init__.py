"""Branch and price for one ratio in each of many blocks, which rows or shared variables tie together."""
