package main

import (
	"context"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/mcptt-go/mcptt"
	"github.com/mcptt-go/mcptt/cmd/mcptt/internal/cli"
)

func locationCommand() *cobra.Command {
	var position mcptt.Position
	var at string
	var altitude float64
	var withdraw bool
	cmd := &cobra.Command{
		Use:   "location",
		Short: "Show or give a daemon's position",
		Long: `Show a daemon's position, where it comes from, and the state of its reports.

A position given with --set is used until it is older than positioning.max_age.
For one that lasts, use the location setting.`,
		Example: `  mcptt location -c ann.yaml
  mcptt location -c ann.yaml --set -33.45,-70.67 --accuracy 20
  mcptt location -c ann.yaml --clear`,
		Args: func(cmd *cobra.Command, args []string) (err error) {
			switch given := cmd.Flags().Changed; {
			case len(args) > 0:
				return errors.New("give a position as --set LATITUDE,LONGITUDE")
			case given("set") && withdraw:
				return errors.New("give --set or --clear, not both")
			case given("set"):
				if position.Location, err = parseDegrees(at); given("altitude") {
					position.Altitude = &altitude
				}
			case given("altitude") || given("accuracy"):
				return errors.New("--altitude and --accuracy go with --set")
			}
			return err
		},
	}
	cmd.Flags().StringVar(&at, "set", "", "give a position, as `LATITUDE,LONGITUDE` in degrees")
	cmd.Flags().Float64Var(&altitude, "altitude", 0, "its altitude, in `metres`")
	cmd.Flags().Float64Var(&position.Accuracy, "accuracy", 0, "its uncertainty, in `metres`")
	cmd.Flags().BoolVar(&withdraw, "clear", false, "withdraw the position that was given")
	return drivesDaemon(cmd, func(ctx context.Context, daemon *cli.Remote, _ []string) error {
		switch {
		case at != "":
			return daemon.SetPosition(ctx, position)
		case withdraw:
			return daemon.ClearPosition(ctx)
		}
		return daemon.Location(ctx)
	})
}

func parseDegrees(text string) (mcptt.Location, error) {
	north, east, _ := strings.Cut(text, ",")
	latitude, latitudeErr := strconv.ParseFloat(strings.TrimSpace(north), 64)
	longitude, longitudeErr := strconv.ParseFloat(strings.TrimSpace(east), 64)
	if sum := latitude + longitude; latitudeErr != nil || longitudeErr != nil || math.IsNaN(sum) || math.IsInf(sum, 0) {
		return mcptt.Location{}, errors.New("--set takes two decimal numbers and a comma between them; south and west are negative")
	}
	return mcptt.Location{Latitude: latitude, Longitude: longitude}, nil
}
