"""The Gymnasium environments and their observation and action codings."""
