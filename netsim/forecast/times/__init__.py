"""Travel times for every link: usual times, live deviations, incidents and their spread."""
