# Illustrative: one of the two Everett-Boston cables is out for every auction of the study.
extends: ../study.yaml
title: Illustrative New England, one Everett-Boston cable out
changes:
- take_out: Everett-Boston 1
