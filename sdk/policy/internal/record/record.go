// Package record decodes the records that the hooks share.
package record

import (
	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
)

// User decodes a User record.
func User(record string) (u policy.User) {
	for f := abi.Read(record); f.Next(); {
		switch f.Tag {
		case 1:
			u.ID = f.Data
		case 2:
			u.ServiceID = f.Data
		case 3:
			u.Agency = f.Data
		case 4:
			u.Attributes = withAttribute(u.Attributes, f.Data)
		case 5:
			u.Class = policy.Class(f.Int())
		case 6:
			u.Priority = f.Bool()
		}
	}
	return u
}

// Group decodes a Group record.
func Group(record string) (g policy.Group) {
	for f := abi.Read(record); f.Next(); {
		switch f.Tag {
		case 1:
			g.ID = f.Data
		case 2:
			g.Service = policy.Service(f.Int())
		case 3:
			g.Attributes = withAttribute(g.Attributes, f.Data)
		}
	}
	return g
}

// Site decodes a Site record.
func Site(record string) (s policy.Site) {
	for f := abi.Read(record); f.Next(); {
		switch f.Tag {
		case 1:
			s.Users = f.Int()
		case 2:
			s.Calls = f.Int()
		case 3:
			s.PriorityUsers = f.Int()
		case 4:
			s.AgencyPriorityUsers = f.Int()
		}
	}
	return s
}

// Row decodes a Row record.
func Row(record string) (cells policy.Attributes) {
	for f := abi.Read(record); f.Next(); {
		if f.Tag == 1 {
			cells = withAttribute(cells, f.Data)
		}
	}
	return cells
}

func withAttribute(attributes policy.Attributes, record string) policy.Attributes {
	var a policy.Attribute
	for f := abi.Read(record); f.Next(); {
		switch f.Tag {
		case 1:
			a.Key = f.Data
		case 2:
			a.Value = f.Data
		}
	}
	if attributes == nil {
		attributes = make(policy.Attributes, 0, 4)
	}
	return append(attributes, a)
}

// Result returns the hook result that stands for an answer.
func Result(a policy.Access) int32 {
	switch a {
	case policy.Undecided:
		return abi.NoOpinion
	case policy.Allowed:
		return abi.Allow
	default:
		return abi.Deny
	}
}
