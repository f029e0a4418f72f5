"""NYISO Transmission Congestion Contract auctions, as Attachment M sets them out."""
