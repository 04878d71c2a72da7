// Package signalling tests sign-in, discovery and subscriptions, with SIP written by hand and with other people's programs.
package signalling
