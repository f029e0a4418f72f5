# Illustrative: the example study over three months.
format: 1
title: ICAP payments over the summer
study: study.yaml
months: {start: 2003-07, end: 2003-09}
