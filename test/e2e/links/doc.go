// Package links tests radios behind NATs, and radios whose network changes under them.
package links
