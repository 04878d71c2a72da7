package geo_test

import (
	"maps"
	"math"
	"testing"

	"pgregory.net/rapid"

	"example.com/iopsgw/gateway/internal/primary/geo"
)

const degree = 111_195.08 // metres of a great circle

func TestDistance(t *testing.T) {
	for name, c := range map[string]struct {
		a, b    geo.Point
		degrees float64
	}{
		"along a meridian":   {geo.At(48, 2), geo.At(49, 2), 1},
		"over the date line": {geo.At(0, 179.99), geo.At(0, -179.99), 0.02},
		"on the date line":   {geo.At(-17, 180), geo.At(-17, -180), 0},
		"over the pole":      {geo.At(89.99, 10), geo.At(89.99, -170), 0.02},
		"at the pole":        {geo.At(-90, 10), geo.At(-90, 120), 0},
		"a quarter round":    {geo.At(45, 0), geo.At(0, 90), 90},
		"opposite":           {geo.At(30, 20), geo.At(-30, -160), 180},
	} {
		if got := c.a.Distance(c.b); math.Abs(got-c.degrees*degree) > 1 {
			t.Errorf("%s: %v m, want %v", name, got, c.degrees*degree)
		}
	}
}

func TestIndexFindsWhatAScanFinds(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		radius := rapid.SampledFrom([]float64{1, 5000, 2e7}).Draw(t, "radius")
		lat, lon := rapid.SampledFrom([]float64{-90, 0, 48, 89.99}).Draw(t, "lat"), rapid.SampledFrom([]float64{-180, 0, 179.99}).Draw(t, "lon")
		off := rapid.Float64Range(-2*radius/degree, 2*radius/degree)
		index, all := geo.NewIndex[int](radius), map[int]geo.Point{}
		for range 50 {
			if key := rapid.IntRange(0, 30).Draw(t, "key"); rapid.IntRange(0, 4).Draw(t, "remove") == 4 {
				index.Remove(key)
				delete(all, key)
			} else {
				all[key] = geo.At(lat+off.Draw(t, "north"), lon+off.Draw(t, "east"))
				index.Set(key, all[key])
			}
		}
		centre, want := geo.At(lat, lon), map[int]float64{}
		for key, p := range all {
			if d := centre.Distance(p); d <= radius {
				want[key] = d
			}
		}
		if got := maps.Collect(index.Near(centre)); !maps.Equal(got, want) {
			t.Fatalf("found %v, want %v", got, want)
		}
	})
}
