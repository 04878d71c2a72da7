// Package primary tests the primary system, and the reports that a site sends when its backhaul returns.
package primary
