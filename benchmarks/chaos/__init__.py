"""`make chaos`"""
