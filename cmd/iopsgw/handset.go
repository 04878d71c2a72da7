package main

type handsetCommands struct {
	Client    clientCmd    `cmd:"" help:"Be a radio, in a terminal or for a script."`
	Provision provisionCmd `cmd:"" help:"Write a user's handset file from the site's config."`
}
