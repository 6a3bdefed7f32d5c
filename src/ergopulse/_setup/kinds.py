"""The kinds of representation, the cheapest first. Only their factory loads the classes."""

REPRESENTATIONS = {
    "gaussian": "ergopulse._representations.gaussian.kinds:GaussianKind",
    "moments": "ergopulse._representations.gaussian.kinds:MomentKind",
    "symmetric": "ergopulse._representations.hilbert.symmetries:Symmetric",
    "blocks": "ergopulse._representations.hilbert.symmetries:Blocks",
    "orbits": "ergopulse._representations.hilbert.symmetries:Orbits",
    "full": "ergopulse._representations.hilbert.symmetries:Full",
    "cumulants": "ergopulse._representations.cumulants.kind:CumulantKind",
}
