"""Compare how alike littermates are under two treatments."""

from iccstats import SrivastavaICC, datasets

pups = datasets.load_rat_pups()
icc = SrivastavaICC(value="weight", groups="Litter")
control = icc.fit(pups[pups.Treatment == "Control"])
high = icc.fit(pups[pups.Treatment == "High"])

print(control.summary())
print()
print(control.test_equal(high))
print(control.conf_int_diff(high))
