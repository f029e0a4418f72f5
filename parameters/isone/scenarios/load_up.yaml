# Illustrative: every bus load and every LSE's peak load is 3% higher. The bids stay as they are.
extends: ../study.yaml
title: Illustrative New England, load up 3%
changes:
- scale_load: 1.03
