package main

type primaryCommands struct{}
