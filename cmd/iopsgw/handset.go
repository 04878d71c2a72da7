package main

type handsetCommands struct{}
