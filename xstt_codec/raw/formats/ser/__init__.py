"""SER, the video format of planetary imaging, by version 3 of its description."""
