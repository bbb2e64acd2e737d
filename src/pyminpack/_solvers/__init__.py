"""The ten drivers and chkder: one problem at a time, by MINPACK's own names."""
