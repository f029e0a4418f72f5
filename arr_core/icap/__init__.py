"""The NYISO Installed Capacity market: Services Tariff sections 5.10 to 5.15."""
