package main

type handsetCommands struct {
	Client    clientCmd    `cmd:"" help:"Be a radio, in a terminal or for a script."`
	Exercise  exerciseCmd  `cmd:"" help:"Run a timeline of handsets against a gateway, and report delays."`
	Provision provisionCmd `cmd:"" help:"Write a user's handset file from the site's config."`
}
