// Package mtu tests that packets of every size cross a narrow hop that sends no ICMP.
package mtu
