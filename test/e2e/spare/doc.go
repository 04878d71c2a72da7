// Package spare tests two machines that serve a site in turn, with the real keepalived. Its tests have the build tag slow.
package spare
