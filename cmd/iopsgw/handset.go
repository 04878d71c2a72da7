package main

type handsetCommands struct {
	Client    clientCmd    `cmd:"" help:"Be a radio, in a terminal or for a script."`
	Exercise  exerciseCmd  `cmd:"" help:"Play a scripted incident with simulated handsets, and report the delays."`
	Provision provisionCmd `cmd:"" help:"Write the file that a user's handset needs."`
}
