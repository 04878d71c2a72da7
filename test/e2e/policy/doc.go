// Package policy tests what plugins decide in a running gateway, and what they are never shown.
package policy
