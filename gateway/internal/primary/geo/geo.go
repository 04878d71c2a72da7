// Package geo measures distances on the Earth, and finds what is near a point.
//
// Points are vectors from the centre of a sphere, so the date line and the poles are no special cases.
// The sphere is within 0.6 % of the WGS 84 ellipsoid. Altitude is ignored.
package geo

import (
	"iter"
	"math"
)

const earthRadius = 6_371_008.8 // the mean, in metres

// Point is a place, in metres from the Earth's centre.
type Point [3]float64

// At returns the point at a latitude and longitude, in degrees.
func At(lat, lon float64) Point {
	sinLat, cosLat := math.Sincos(lat * math.Pi / 180)
	sinLon, cosLon := math.Sincos(lon * math.Pi / 180)
	return Point{earthRadius * cosLat * cosLon, earthRadius * cosLat * sinLon, earthRadius * sinLat}
}

// Distance returns the metres to q along the surface.
func (p Point) Distance(q Point) float64 {
	x, y, z := p[0]-q[0], p[1]-q[1], p[2]-q[2]
	return 2 * earthRadius * math.Asin(min(math.Sqrt(x*x+y*y+z*z)/(2*earthRadius), 1))
}

// Index holds one point for each key, in cubes as wide as the radius of a search.
// So a search looks into 27 cubes, however many keys there are elsewhere.
type Index[K comparable] struct {
	radius float64
	points map[K]Point
	cubes  map[cube]map[K]Point
}

type cube [3]int32

// NewIndex returns an empty index, for a radius of at least a metre.
func NewIndex[K comparable](radius float64) *Index[K] {
	return &Index[K]{radius, map[K]Point{}, map[cube]map[K]Point{}}
}

func (x *Index[K]) cubeOf(p Point) (c cube) {
	for i := range c {
		c[i] = int32(math.Floor(p[i] / x.radius))
	}
	return c
}

// Set puts key at p.
func (x *Index[K]) Set(key K, p Point) {
	x.Remove(key)
	c := x.cubeOf(p)
	if x.cubes[c] == nil {
		x.cubes[c] = map[K]Point{}
	}
	x.points[key], x.cubes[c][key] = p, p
}

// Get returns where key is.
func (x *Index[K]) Get(key K) (Point, bool) {
	p, ok := x.points[key]
	return p, ok
}

// Remove forgets key.
func (x *Index[K]) Remove(key K) {
	if p, ok := x.points[key]; ok {
		c := x.cubeOf(p)
		delete(x.points, key)
		if delete(x.cubes[c], key); len(x.cubes[c]) == 0 {
			delete(x.cubes, c)
		}
	}
}

// Near yields the keys within the radius of p, each with its distance, in no order.
func (x *Index[K]) Near(p Point) iter.Seq2[K, float64] {
	return func(yield func(K, float64) bool) {
		c := x.cubeOf(p)
		for i := range int32(27) {
			for key, q := range x.cubes[cube{c[0] + i%3 - 1, c[1] + i/3%3 - 1, c[2] + i/9 - 1}] {
				if d := p.Distance(q); d <= x.radius && !yield(key, d) {
					return
				}
			}
		}
	}
}
