"""The core: network, auction, proration and demand curves. It knows no file, report or market."""
