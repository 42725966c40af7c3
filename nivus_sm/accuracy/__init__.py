"""Measures of accuracy, as functions of class weights, and their estimates under any fit."""
