"""The release. A simulated result carries it, since its digits repeat only within one."""

VERSION = "0.4.0"
