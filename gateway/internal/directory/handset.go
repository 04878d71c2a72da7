package directory

// UserHandset is the part of a user's profile that only their handset acts on.
type UserHandset struct{}

// GroupHandset is the part of a group's configuration that only handsets act on.
type GroupHandset struct{}
