"""What FTRs and TCCs were worth, from the files that the ISOs publish."""
