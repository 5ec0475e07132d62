"""The five papers' tables, estimated again and printed beside the published figures."""
