"""Files of market levels and of trades, as people and their systems save them."""
