"""The version number of the release."""

VERSION = "0.2.0"
