package main

type handsetCommands struct {
	Provision provisionCmd `cmd:"" help:"Write a user's handset file from the site's config."`
}
